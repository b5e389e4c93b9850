/* The order of elimination for a matrix that is a sum of dense blocks. */
#ifndef ORDERING_H
#define ORDERING_H

/* Give each of `size` indices its `rank` in a minimum-degree order. Block k has the indices members[start[k]] ..
 * members[start[k + 1] - 1], none of them twice. Returns 0 when out of memory. */
int minimum_degree(int size, int blocks, const int *start, const int *members, int *rank);

#endif
