/* Settings of the daemon's process as a whole. */
#ifndef PLCBRIDGE_GATEWAY_PROCESS_H
#define PLCBRIDGE_GATEWAY_PROCESS_H

#include <stdbool.h>

/* Tunes malloc, ignores the signals of failed writes, and raises the limit on descriptors to the
 * hard one. */
void process_prepare(void);

/* One descriptor is kept back for a call that must work when they have run out. */
void process_allow_last_descriptor(bool allowed);

/* Creates the folder, for its owner alone, and its parents. Whoever uses it reports a failure. */
void process_make_folder(const char *path);

/* Gives the memory that loading a configuration needed back to the system. */
void process_trim_memory(void);

#endif
