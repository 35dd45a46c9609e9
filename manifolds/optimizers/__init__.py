"""One loop over explicit state, and the directions, searches and rules that plug into it.

Start with optimizer.py, the loop, and state.py, which holds a run. descent.py adds a line search
to the loop, and conjugate_gradient.py is the shortest complete solver.
"""
