/* What a process gets from the command: its settings, the counters, and the files to record in. */
#ifndef CLI_PRELOAD_INHERITANCE_H
#define CLI_PRELOAD_INHERITANCE_H

/* When SQLite starts. Says so, once, if this program was started out of the counters' reach. */
void inheritance_report_loss(void);

#endif
