from sparse_fusion.cli import main

main()
