from repsi.cli import main

main()
