"""The status line of a long call, and how it shares stderr with the bar, warnings and other threads."""

import contextlib
import contextvars
import ctypes
import io
import os
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from runtime.test_processes import in_a_forked_child
from tqdm import tqdm

import fastgam
from fastgam import lmm
from fastgam.errors import warn
from fastgam.runtime import programs, progress, status_line
from fastgam.runtime.progress import Progress, waiting_for

CELL = contextvars.ContextVar("cell", default=None)
TIMEOUT = 60  # seconds, which only a failing test waits


class Terminal(io.StringIO):
    """A stderr that can be waited on. Like ipykernel's, it reads the cell from a context variable."""

    def __init__(self):
        super().__init__()
        self.written, self.cells = threading.Condition(), set()

    def isatty(self):
        return True

    def write(self, text):
        with self.written:
            self.cells.add(CELL.get())
            self.written.notify_all()
            return super().write(text)

    def shows(self, text):
        with self.written:
            return self.written.wait_for(lambda: any(text in row for row in self.rows()), TIMEOUT)

    def rows(self):
        """The rows that are not blank on the screen, once the cursor has made its moves."""
        screen, row, column = {}, 0, 0
        for character in self.getvalue().replace("\x1b[A", "\v"):
            if character == "\r":
                column = 0
            elif character == "\n":
                row, column = row + 1, 0
            elif character == "\v":
                row -= 1
            else:
                text = screen.get(row, "").ljust(column)
                screen[row] = text[:column] + character + text[column + 1 :]
                column += 1
        return [text.rstrip() for _, text in sorted(screen.items()) if text.strip()]


@pytest.fixture(autouse=True)
def no_patience(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    monkeypatch.setattr(progress, "_REDRAW_INTERVAL", 0.005)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)


def on_a_terminal():
    return contextlib.redirect_stderr(Terminal())


def status_threads():
    return {thread for thread in threading.enumerate() if thread.name == "fastgam-status"}


def test_the_innermost_reason_shows_on_one_line_that_is_erased():
    with on_a_terminal() as terminal, waiting_for("Outer"):
        assert terminal.shows("Outer")
        with waiting_for("A longer inner reason"):
            (row,) = terminal.rows()
            assert row.startswith("A longer inner reason (")
        assert terminal.shows("Outer")
        threads = status_threads()
    for thread in threads:
        thread.join(TIMEOUT)
    assert threads and not status_threads()
    assert terminal.rows() == []


def test_a_short_call_shows_nothing(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 3600.0)
    with on_a_terminal() as terminal, waiting_for("Outer"), waiting_for("Inner"):
        Progress("auto").show(1, 0.1)
    assert terminal.getvalue() == ""


def test_the_patience_counts_from_the_start_of_the_whole_call(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 3600.0)
    with on_a_terminal() as terminal, waiting_for("Outer"):
        progress._display.get().started -= 3600
        with waiting_for("Inner"), contextlib.closing(Progress("auto")) as bar:
            assert terminal.shows("Inner (")
            bar.show(1, None)
            assert terminal.shows("steps")


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_the_line_is_erased_when_the_call_fails(error):
    with on_a_terminal() as terminal:
        with pytest.raises(error), waiting_for("Outer"), waiting_for("Inner"):
            raise error
        assert "Inner" in terminal.getvalue()
        assert terminal.rows() == []
        with waiting_for("Next"):
            assert terminal.shows("Next")


@pytest.mark.parametrize(("stream", "option"), [(io.StringIO, "auto"), (Terminal, False)])
def test_nothing_is_written_and_no_thread_starts_unless_it_is_wanted(stream, option):
    earlier = status_threads()
    with contextlib.redirect_stderr(stream()) as stderr, waiting_for("Outer", option), waiting_for("Inner"):
        assert status_threads() <= earlier
    assert stderr.getvalue() == ""


def test_true_shows_the_line_in_a_file():
    with contextlib.redirect_stderr(io.StringIO()) as log, waiting_for("Outer", True), waiting_for("Inner"):
        assert "Inner" in log.getvalue()


@pytest.mark.parametrize("option", ["auto", True])
def test_a_missing_or_closed_stderr_does_not_stop_the_call(option):
    closed, finished = io.StringIO(), []
    closed.close()
    for stderr in (None, closed):
        with contextlib.redirect_stderr(stderr), waiting_for("Outer", option), waiting_for("Inner"):
            finished.append(stderr)
    assert finished == [None, closed]


def test_in_a_notebook_each_call_writes_to_its_own_cell(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", object())
    monkeypatch.setattr(Terminal, "isatty", lambda self: False)

    def run_cell(number):
        CELL.set(number)
        with on_a_terminal() as output, waiting_for("Working"):
            assert output.shows("Working")
        return output.cells

    assert [contextvars.copy_context().run(run_cell, number) for number in (1, 2)] == [{1}, {2}]


def test_the_line_reaches_a_real_terminal_while_the_caller_is_in_native_code():
    termios = pytest.importorskip("termios")
    reading_end, writing_end = os.openpty()
    termios.tcsetwinsize(writing_end, (24, 80))
    received = ctypes.create_string_buffer(1000)
    with open(writing_end, "w") as stderr, contextlib.redirect_stderr(stderr), waiting_for("Compiling"):
        rescue = threading.Timer(TIMEOUT, os.write, (writing_end, b"nothing came"))
        rescue.start()
        ctypes.CDLL(None).read(reading_end, received, 999)  # this returns only when another thread writes
        rescue.cancel()
    os.close(reading_end)
    assert b"Compiling" in received.value


def test_the_bar_takes_the_place_of_the_line_and_shows_the_reason():
    with on_a_terminal() as terminal, waiting_for("Fitting"):
        assert terminal.shows("Fitting (")
        with contextlib.closing(Progress("auto")) as bar:
            bar.show(3, 0.25)
            assert terminal.shows("Fitting: 3 steps")
            with waiting_for("Compiling"):
                (row,) = terminal.rows()
                assert row.startswith("Compiling: 3 steps") and "gradient 2.5e-01" in row
        assert terminal.shows("Fitting (")
    assert terminal.rows() == []


def test_a_bar_of_the_user_keeps_its_row(monkeypatch):
    monkeypatch.setattr(tqdm, "monitor_interval", 0)
    with on_a_terminal() as terminal, tqdm(total=5, desc="Models"):
        with waiting_for("Fitting"):
            assert terminal.shows("Fitting")
            assert [row.split()[0] for row in terminal.rows()] == ["Models:", "Fitting"]
        assert [row.split()[0] for row in terminal.rows()] == ["Models:"]


def test_a_warning_has_a_row_to_itself():
    with on_a_terminal() as terminal, warnings.catch_warnings(action="always"), waiting_for("Reading"):
        warnings.showwarning = lambda message, *details: print(message, file=sys.stderr)
        assert terminal.shows("Reading")
        warn("Hm.")
        assert terminal.shows("Reading")
    assert terminal.rows() == ["Hm."]


def test_calls_on_several_threads_keep_their_own_reasons_and_options():
    all_shown = threading.Barrier(3, timeout=TIMEOUT)

    def call(reason, option):
        with waiting_for("Outer", option), waiting_for(reason):
            all_shown.wait()
            with status_line.lock:
                rows = terminal.rows()
            all_shown.wait()
        return sorted(row.split()[0] for row in rows)

    with on_a_terminal() as terminal, ThreadPoolExecutor(3) as pool:
        seen = list(pool.map(call, ["First", "Second", "Silent"], ["auto", "auto", False]))
    assert seen == [["First", "Second"]] * 3
    assert terminal.rows() == []


def test_ctrl_c_in_the_middle_of_drawing_does_not_block_other_threads():
    class Interrupted(Terminal):
        def write(self, text):
            if "steps" in text:
                raise KeyboardInterrupt
            return super().write(text)

    with contextlib.redirect_stderr(Interrupted()), pytest.raises(KeyboardInterrupt):
        Progress(True).show(1, None)
    with on_a_terminal() as terminal, waiting_for("Next"):
        assert terminal.shows("Next")


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_that_is_forked_during_another_threads_call_shows_its_own():
    forked = threading.Event()

    def in_the_parent():
        with waiting_for("Parent"):
            forked.wait(TIMEOUT)

    def in_the_child():
        with on_a_terminal() as terminal, waiting_for("Child"):
            was_shown = terminal.shows("Child")
        return was_shown, terminal.rows()

    with on_a_terminal() as terminal, ThreadPoolExecutor(1) as pool:
        pool.submit(in_the_parent)
        assert terminal.shows("Parent")
        outcome = in_a_forked_child(in_the_child)
        forked.set()
    assert outcome == (True, [])
    assert terminal.rows() == []


def test_a_model_names_its_stages_unless_progress_is_false():
    data = fastgam.datasets.simulate(3000, "poisson", seed=1)

    def written_by_a_session(option):
        with on_a_terminal() as terminal:
            model = fastgam.gam("y ~ s(x2)", data, "poisson", progress=option)
            assert model.aic_ > 0
            with waiting_for("A caller"):  # a nested reason is drawn at once, however short its wait
                model.summary()
                model.predict(data)
        assert terminal.rows() == []
        return terminal.getvalue()

    written, silenced = written_by_a_session("auto"), written_by_a_session(False)
    for stage in ("Reading", "Setting up", "Fitting", "parameters' uncertainty", "the summary", "Predicting"):
        assert stage in written
        assert stage not in silenced


def test_compiling_loading_comparing_and_scanning_are_named_too(tmp_path, monkeypatch, rng):
    monkeypatch.setenv("FASTGAM_CACHE_DIR", "")
    monkeypatch.setattr(programs, "_programs", type(programs._programs)())
    genotypes = rng.integers(3, size=(40, 30)) * 1.0
    with on_a_terminal() as terminal, waiting_for("A caller"):
        fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1)).save(tmp_path / "model")
        fastgam.anova(fastgam.load(tmp_path / "model"))
        lmm.scan(genotypes, rng.normal(size=40), lmm.kinship(genotypes))
    for stage in ("Compiling", "Reading the model", "Testing the terms", "the kinship", "Scanning"):
        assert stage in terminal.getvalue()
