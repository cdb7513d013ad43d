/* Settings of the daemon's process as a whole. */
#ifndef PLCBRIDGE_GATEWAY_PROCESS_H
#define PLCBRIDGE_GATEWAY_PROCESS_H

/* Ignores the signals of failed writes, and allows as many descriptors as the hard limit does. */
void process_prepare(void);

/* Creates the folder, for its owner alone, and its parents. Whoever uses it reports a failure. */
void process_make_folder(const char *path);

/* Gives the memory that loading a configuration needed back to the system. */
void process_trim_memory(void);

#endif
