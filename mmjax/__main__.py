from mmjax.cli.app import main

main()
