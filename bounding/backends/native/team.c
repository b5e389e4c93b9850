/* OpenMP would do, but its runtime is missing from Apple's compiler and from ziglang's. */
#include "team.h"

#include <stdlib.h>

#ifdef _WIN32

Team *team_new(int size) { return NULL; }

void team_free(Team *team) {}

int team_size(const Team *team) { return 1; }

void team_run(Team *team, Job *job, void *context, int count) {
    for (int item = 0; item < count; item++) job(context, item, 0);
}

#else

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

/* Jobs follow each other within microseconds, so a helper looks for the next this many times before it sleeps. */
enum { LOOKS = 3000 };

/* Items are numbered on from job to job. Those up to `posted` exist, those up to `claimed` have been started, and the
 * current job's begin at `first`. A job's fields hold still until all its items are `done`. */
struct Team {
    Job *job;
    void *context;
    long long first;
    atomic_llong posted, claimed, done;
    atomic_int joined, sleeping, ending;
    int helpers;
    pthread_mutex_t lock;
    pthread_cond_t woken;
    pthread_t threads[];
};

static int has_work(Team *team) { return team->claimed < team->posted; }

static void do_items(Team *team, int thread) {
    for (long long item = team->claimed; item < team->posted;)
        if (atomic_compare_exchange_weak(&team->claimed, &item, item + 1)) {
            team->job(team->context, (int)(item - team->first), thread);
            team->done++;
            item = team->claimed;
        }
}

static void *help(void *given) {
    Team *team = given;
    for (int thread = ++team->joined; !team->ending; do_items(team, thread)) {
        for (int look = 0; look < LOOKS && !has_work(team) && !team->ending; look++) sched_yield();
        if (has_work(team)) continue;
        pthread_mutex_lock(&team->lock);
        team->sleeping++;
        while (!has_work(team) && !team->ending) pthread_cond_wait(&team->woken, &team->lock);
        team->sleeping--;
        pthread_mutex_unlock(&team->lock);
    }
    return NULL;
}

static void wake(Team *team) {
    pthread_mutex_lock(&team->lock);
    pthread_cond_broadcast(&team->woken);
    pthread_mutex_unlock(&team->lock);
}

Team *team_new(int size) {
    Team *team = size > 1 ? calloc(1, sizeof(Team) + size * sizeof(pthread_t)) : NULL;
    if (!team) return NULL;
    pthread_mutex_init(&team->lock, NULL), pthread_cond_init(&team->woken, NULL);
    while (team->helpers < size - 1 && !pthread_create(team->threads + team->helpers, NULL, help, team))
        team->helpers++;
    return team;
}

int team_size(const Team *team) { return team ? team->helpers + 1 : 1; }

void team_free(Team *team) {
    if (!team) return;
    team->ending = 1;
    wake(team);
    for (int k = 0; k < team->helpers; k++) pthread_join(team->threads[k], NULL);
    pthread_mutex_destroy(&team->lock), pthread_cond_destroy(&team->woken);
    free(team);
}

void team_run(Team *team, Job *job, void *context, int count) {
    if (!team || count < 2) {
        for (int item = 0; item < count; item++) job(context, item, 0);
        return;
    }
    team->job = job, team->context = context, team->first = team->posted;
    team->posted += count;
    if (team->sleeping) wake(team);
    do_items(team, 0);
    while (team->done < team->posted) sched_yield();
}

#endif
