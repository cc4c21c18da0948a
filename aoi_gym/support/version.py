import time

VERSION = "1.0.0"
IMPORTED_AT = time.time()
