from bnb.cli import main

main()
