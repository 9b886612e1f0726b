# bufpool on a one-node Ceph cluster. Neither target is part of `make test`, and each installs Ceph.
CEPH_PACKAGES := ceph-mon ceph-osd libsqlite3-mod-ceph python3 sqlite3
CEPH_PYTHON = BUFPOOL_BUILD=$(BUILD) PYTHONPATH=tests/ceph /usr/bin/python3
CEPH_BENCH = $(CEPH_PYTHON) bench/ceph.py $(BENCH_CEPH)

.PHONY: ceph-packages test-ceph bench-ceph bench-ceph-if-installed
ceph-packages:
	@mk/install-packages.sh $(CEPH_PACKAGES)

test-ceph: all ceph-packages
	@$(CEPH_PYTHON) tests/run_unittest.py tests/ceph/on_ceph.py

bench-ceph: all ceph-packages
	@$(CEPH_BENCH)

# Options in BENCH choose among the other cases. It waits for those to be built, so that under -j
# no compiler runs beside it.
bench: $(if $(BENCH),,bench-ceph-if-installed)
bench-ceph-if-installed: all $(BUILD)/bufpool-bench $(BUILD)/speedtest1.so
	@if command -v ceph-mon >/dev/null && command -v ceph-osd >/dev/null && \
		/sbin/ldconfig -p | grep -q libcephsqlite; then $(CEPH_BENCH); \
	else echo "Skipped the cases on Ceph, which is not installed: make bench-ceph runs them"; fi
