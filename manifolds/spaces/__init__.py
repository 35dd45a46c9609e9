"""Manifolds that pymanopt lacks, one in each file, and what some of them share.

base.py      `Space`, the base of them all
fisher.py    the Fisher metric, for simplex.py and doubly_stochastic.py
bases.py     what fixed_rank.py and fixed_multilinear_rank.py share
triples.py   the calculus of U·diag(s)·Vᵀ, for fixed_rank.py and pymanopt's `FixedRankEmbedded`
tucker.py    the algebra of Tucker's form, for fixed_multilinear_rank.py
"""
