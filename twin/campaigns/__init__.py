"""A whole compliance campaign: the plan and its rules, the battery from test to test, and the verdict."""
