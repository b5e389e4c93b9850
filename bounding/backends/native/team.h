/* Threads that share the items of one job at a time. */
#ifndef TEAM_H
#define TEAM_H

/* `thread` is under the team's size, and tells a job which scratch memory is its own. */
typedef void Job(void *context, int item, int thread);
typedef struct Team Team;

/* A team of `size` threads, of which the caller is number 0. NULL, which stands for the caller alone, is returned for a
 * size of one, and where the system gives no threads. */
Team *team_new(int size);
void team_free(Team *team);
/* The threads that it has, which are fewer than asked for if the system refused some. */
int team_size(const Team *team);

/* Do the items 0 .. count - 1, starting them in that order, and return when all are done. */
void team_run(Team *team, Job *job, void *context, int count);

#endif
