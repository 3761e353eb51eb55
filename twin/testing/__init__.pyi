from .assertions import assert_accurate as assert_accurate
from .assertions import assert_conforms as assert_conforms
from .assertions import assert_passed as assert_passed
from .criteria import hard_cases as hard_cases
from .labs import LabUnderTest as LabUnderTest
from .labs import ServedLabUnderTest as ServedLabUnderTest
