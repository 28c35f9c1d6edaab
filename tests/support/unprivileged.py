"""Runs the command in its arguments with file permissions in force, also for root."""

import ctypes
import os
import sys

PR_CAPBSET_DROP = 24
CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH = 1, 2

if os.geteuid() == 0 and sys.platform == "linux":
    for capability in (CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH):
        if ctypes.CDLL(None, use_errno=True).prctl(PR_CAPBSET_DROP, capability, 0, 0, 0):
            sys.exit(f"cannot give up root's rights: {os.strerror(ctypes.get_errno())}")
os.execv(sys.argv[1], sys.argv[1:])
