"""From a formula's terms to a model matrix and penalties."""

from fastgam.design.design import Block, Design, SmoothBlock, block_rows, row_blocks
from fastgam.design.matrices.assemble import Assembled
from fastgam.design.matrices.discretise import Discretiser
from fastgam.design.matrices.split import Split
from fastgam.design.smooth_terms import SmoothTerm
