from v2ihil.cli import main

main()
