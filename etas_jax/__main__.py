from etas_jax._cli import main

raise SystemExit(main())
