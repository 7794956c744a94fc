"""Where the collocation points of a training step lie, and what they weigh. Nothing here knows the equation.

A `Placement` says where one term of the loss holds. A `Sampler` says how densely points lie in each part of the domain.
A `PointGenerator` joins a sampler with a random generator, and draws the points of one batch.
"""
