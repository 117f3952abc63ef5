from rtbci.cli import main

main()
