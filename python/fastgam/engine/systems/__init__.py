"""The penalised Hessian: its factor, its solves, and expansions of its log-determinant and trace."""
