from sidelong.analysis.methods.statistics import swap_p
from sidelong.analysis.methods.statistics import swapped_means as swapped_means

permutation_p = swap_p
