#include "bufpool/base/utf8.h"
