from freshcdn.cli import main

main()
