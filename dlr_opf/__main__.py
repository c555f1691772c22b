from dlr_opf.cli.app import main

main()
