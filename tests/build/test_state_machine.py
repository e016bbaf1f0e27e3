"""Whatever happens to the sources and the output, the next build equals a cold one."""

import shutil
import tempfile

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from husid.store.gc import collect_garbage
from husid.store.keys import sha256
from husid.store.output import Output
from husid.store.segments import find_damage, list_segments
from husid.store.verify import verify_output
from husid.store.versions import list_versions
from tests.build.crash import build_and_die
from tests.build.database import Database, assert_same_numbers, flip_a_byte

NUMBERS = st.integers(1, 6)
FREE = {"allow_loss": True, "batch_mb": 0.2}


class Life(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.db = Database(tempfile.mkdtemp(), [1, 2, 3])
        self.output = Output(self.db.out)
        self.manifests, self.editions = {}, {(number, 0) for number in self.db.vs30}
        self.rotten = False

    @initialize()
    def first_build(self):
        self.db.build()

    @rule(number=NUMBERS, edition=st.integers(0, 2))
    def add_or_change(self, number, edition):
        self.db.add(number, edition)
        self.editions.add((number, edition))

    @precondition(lambda self: len(self.db.vs30) > 1)
    @rule(number=NUMBERS)
    def remove(self, number):
        self.db.remove(number)

    @rule(fatal=st.integers(0, 9))
    def crash(self, fatal):
        build_and_die(self.db.settings(run=FREE), fatal)

    @rule()
    def build(self):
        self.db.build(run=FREE)

    @rule()
    def delete_the_cache(self):
        shutil.rmtree(self.db.out / "cache", ignore_errors=True)

    @rule(which=st.integers(0, 9))
    def rot(self, which):
        if chunks := sorted(self.db.out.glob("waveforms/*.zarr/acceleration/c/0")):
            flip_a_byte(chunks[which % len(chunks)])
            self.rotten = True

    @rule()
    def rehash(self):
        """Whatever came before, the latest release is then whole, and no segment is corrupt."""
        version = self.db.build(run=FREE | {"rehash": True}).release.version
        assert verify_output(self.output, version) == {version: []}
        assert not any(find_damage(self.output, name) for name in list_segments(self.output))

    @rule(keep=st.sampled_from([None, 1, 2]))
    def gc(self, keep):
        collect_garbage(self.output, keep)

    @invariant()
    def releases_never_change(self):
        for version in list_versions(self.output):
            seen = sha256(self.output.read(f"releases/{version}/manifest.json"))
            assert self.manifests.setdefault(version, seen) == seen

    def teardown(self):
        try:
            latest = self.db.build(run=FREE).release
            assert_same_numbers(latest, self.db.build(self.db.root / "cold").release)
            assert not any(verify_output(self.output, latest.version, sources=True).values())
            # Rot can take waveforms that only older releases hold, until their files come back.
            for number, edition in sorted(self.editions) if self.rotten else ():
                self.db.add(number, edition)
                self.db.build(run=FREE)
            assert not any(verify_output(self.output, sources=True).values())
        finally:
            shutil.rmtree(self.db.root)


TestLife = pytest.mark.slow(Life.TestCase)
TestLife.settings = settings(max_examples=4, stateful_step_count=15)
