"""The public faces of the surfaces: a file for each. Importing them here lets `Surface` make each one."""

from irsbench.problem.surfaces import connected as connected
from irsbench.problem.surfaces import curves as curves
from irsbench.problem.surfaces import dipoles as dipoles
from irsbench.problem.surfaces import star as star
from irsbench.problem.surfaces import states as states
