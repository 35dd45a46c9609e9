from benchmarks import completion
from manifolds import FixedRank, check_gradient


def test_both_forms_of_the_problem_have_the_right_gradient():
    task = completion.Completion(size=30, rank=2, share=0.5)
    assert check_gradient(task.stock_problem())
    assert check_gradient(task.fused_problem(FixedRank(30, 30, 2)))


def test_every_solver_recovers_the_matrix():
    rows = completion.against_stock_cg(size=30, rank=2, share=0.5).splitlines()[2:]
    errors = [float(row.split("|")[-2]) for row in rows]
    assert len(errors) == 5
    assert max(errors) < 1e-6
