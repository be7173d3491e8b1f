"""The optimisation libraries: HiGHS, CBC, and the killable processes that CBC needs."""
