from epimap_service.cli import main

raise SystemExit(main())
