from etas_jax._cli import console

console()
