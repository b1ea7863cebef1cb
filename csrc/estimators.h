/* The list of estimators, for programs that choose one at run time. Each is <name>.c. */
#ifndef BMS_ESTIMATORS_H
#define BMS_ESTIMATORS_H

#define BMS_ESTIMATORS(X) X(counting) X(ekf) X(robust)

#endif
