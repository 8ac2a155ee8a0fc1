"""The language that models and solvers share: a sum of functions of linear operators."""
