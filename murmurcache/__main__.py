from murmurcache.cli import main

main()
