"""Scenarios fitted to a dispatch log.

Each guess is tested against the data: a column of times by whether it falls in order among the
other stages, an offset from UTC by the daily rhythm of the calls, the unit of a duration by whether
its median is usual for that stage, the order of the priorities by who is reached first, and the
unit of a matrix by the speed that it implies.

The report also tells of columns of times without a role, of rejected or duplicate rows beyond 1% of
those used, of rejected sites, and of ambulances at stations that were left out.
"""
