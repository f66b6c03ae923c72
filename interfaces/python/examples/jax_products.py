"""Control of -y'' + y^3 = u, with every derivative from JAX and no matrix anywhere."""

import jax
import jax.numpy as jnp
import numpy as np

import exapen

jax.config.update("jax_enable_x64", True)  # type: ignore[no-untyped-call]

N = 200
H = 1 / (N + 1)
COST = 1e-4
TARGET = jnp.sin(jnp.pi * H * jnp.arange(1, N + 1))


def objective(x: jax.Array) -> jax.Array:
    y, u = x[:N], x[N:]
    return H / 2 * jnp.sum((y - TARGET) ** 2 + COST * u**2)


def equation(x: jax.Array) -> jax.Array:
    y, u = x[:N], x[N:]
    return -jnp.diff(jnp.pad(y, 1), 2) / H**2 + y**3 - u


problem = exapen.Problem(
    objective=jax.jit(objective),
    gradient=jax.jit(jax.grad(objective)),
    constraints=jax.jit(equation),
    jacobian_product=jax.jit(lambda x, v: jax.jvp(equation, (x,), (v,))[1]),
    jacobian_transpose_product=jax.jit(lambda x, w: jax.vjp(equation, x)[1](w)[0]),
    variable_weights=np.repeat([H, COST * H], N),
    constraint_weights=H,
)
report = exapen.solve(problem, np.zeros(2 * N))
print(report)
assert report.solved and jnp.abs(equation(jnp.asarray(report.x))).max() < 1e-6
