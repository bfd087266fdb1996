"""From partial labels to frames, batches and the masked loss."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import pvinet
from pvinet.annotated_set import write_annotations, write_manifest
from pvinet.labelling.weak import LABELLED_BY as BY_RULES
from pvinet.pipeline.cnn import heads
from training import annotated, targets
from training.annotated import Encoder
from training.batches import collate
from training.config import TrainConfig
from training.finetune.plan import make_plan
from training.loss import WEIGHTS, Outputs, losses, predict, total_loss
from training.network import Network
from training.sources import build_sources, read_syllabus
from training.splits import set_aside
from training.targets import NO, SOMEWHERE, UNKNOWN, YES

LATE = heads.CYCLE_HEADS.index("late_cycling")
CYCLES = np.array([[0, 100], [100, 200], [200, 300], [300, 400]])


def frames_of(spans, labelled):
    flow = np.sin(2 * np.pi * np.arange(400) / 100)
    return targets.encode(5 + flow, flow, "neonatal", {"breath": CYCLES, **spans}, labelled)


def relabelled(entry, folder, rows, labels):
    write_annotations(folder / "labels.csv", pd.DataFrame(rows, columns=["start_s", "end_s", "label"]))
    return replace(entry, annotations=folder / "labels.csv", labels=labels)


def test_absence_means_no_only_for_listed_classes_inside_reviewed_time():
    spans = {"late_cycling": CYCLES[1:2], "early_cycling": CYCLES[2:3], "reviewed": np.array([[100, 300]])}
    middles = frames_of(spans, ["breath", "late_cycling"])["cycle"][10::20]
    assert middles[:, LATE].tolist() == [UNKNOWN, SOMEWHERE, NO, UNKNOWN]
    assert middles[:, heads.CYCLE_HEADS.index("early_cycling")].tolist() == [UNKNOWN, UNKNOWN, SOMEWHERE, UNKNOWN]
    assert (middles[:, 0] == UNKNOWN).all()


def test_cycles_alone_teach_the_rise_of_inspiration_and_the_end_of_expiration():
    breath = frames_of({}, ["breath"])["step"].reshape(400, -1)[100:200, 0]
    assert np.flatnonzero(breath == YES).tolist() == list(range(9, 26))
    assert np.flatnonzero(breath == NO).tolist() == list(range(75, 100))


def test_the_loss_is_the_cross_entropy_of_the_known_labels_alone():
    batch = collate([frames_of({"effort": np.array([[110, 140]]), "reviewed": np.array([[100, 300]])}, ["effort"])])
    steps, frames, cycles, cycle_targets = predict(Network(8), batch)
    parts = losses(Outputs(torch.ones_like(steps), frames, cycles, cycle_targets), batch)
    expected = (30 * math.log(1 + math.exp(-1)) + 170 * math.log(1 + math.e)) / 400
    assert parts.pop("effort").item() == pytest.approx(WEIGHTS["effort"] * expected, rel=1e-5)
    assert not any(parts.values())


def test_only_labelled_heads_get_a_gradient():
    network, batch = Network(8), collate([frames_of({"late_cycling": CYCLES[1:2]}, ["late_cycling"])])
    total_loss(predict(network, batch), batch).backward()
    assert network.frame_head.bias.grad.nonzero().flatten().tolist() == [heads.CYCLE_COLUMNS.start + LATE]
    assert not network.step_head.weight.grad.any()


def test_a_recording_read_in_pieces_gives_the_frames_of_the_whole(ward, tmp_path, monkeypatch):
    whole = Encoder(heads.CYCLE_HEADS).store(ward[:1], tmp_path / "whole")
    monkeypatch.setattr(annotated, "_PIECE_SAMPLES", 700)
    monkeypatch.setattr("pvinet.recording.Recording.chunks", in_small_chunks(pvinet.read(ward[0].recording)))
    pieces = Encoder(heads.CYCLE_HEADS).store(ward[:1], tmp_path / "pieces")
    assert len(pieces.stretches) == 5
    assert np.array_equal(pieces.frames["input"], whole.frames["input"])
    for name in ("step", "cycle"):
        known = pieces.frames[name] != UNKNOWN
        assert np.array_equal(pieces.frames[name][known], whole.frames[name][known])
        assert known.sum() > 0.7 * (whole.frames[name] != UNKNOWN).sum()


def in_small_chunks(recording):
    pressure, flow, chunks = recording.pressure, recording.flow, type(recording).chunks

    def small(self):
        first, *_ = chunks(self)
        return (first._make((at, pressure[at : at + 333], flow[at : at + 333])) for at in range(0, len(flow), 333))

    return small


@pytest.mark.parametrize("scope", ["reviewed", "sampled"])
def test_only_reviewed_time_and_its_context_is_stored_and_cycles_are_found_for_it(ward, tmp_path, scope):
    entry = relabelled(ward[0], tmp_path, [(15, 20, scope), (17, 17.05, "late_cycling")], ("late_cycling",))
    frames = Encoder(heads.CYCLE_HEADS).store([entry], tmp_path).frames
    assert len(frames) == 20 * (8 + 5 + 1)
    assert len(set(frames["cycle_number"][frames["cycle"][:, LATE] == SOMEWHERE])) == 1
    assert (frames["cycle"][:, LATE] == NO).any() and (frames["cycle"][:100, LATE] == UNKNOWN).all()
    assert (frames["step"] == UNKNOWN).all()


def test_a_corrected_label_is_not_served_from_the_cache(ward, tmp_path):
    stores = [
        Encoder(heads.CYCLE_HEADS).store([relabelled(ward[0], tmp_path, [(1, end, "effort")], ("effort",))], tmp_path)
        for end in (1.2, 1.4)
    ]
    assert [(store.frames["step"][..., 2] == YES).sum() for store in stores] == [20, 40]
    assert stores[0].fingerprint != stores[1].fingerprint


@given(st.lists(st.integers(0, 50), min_size=1, max_size=20), st.floats(0.01, 0.99), st.integers(0, 9))
def test_a_split_parts_the_patients_and_leaves_some_on_each_side(examples, share, seed):
    counts = {f"p{index}": Counter(effort=count) for index, count in enumerate(examples)}
    kept, aside = set_aside(counts, share, seed)
    assert sorted(kept + aside) == sorted(counts)
    assert kept and bool(aside) == (len(counts) > 1)
    assert (kept, aside) == set_aside(dict(reversed(counts.items())), share, seed)


def test_a_patient_set_aside_in_one_source_is_trained_on_in_none(ward, tmp_path):
    write_manifest(tmp_path / "manifest.csv", ward[:3])
    sets = [{"manifest": tmp_path, "validation_share": share} for share in (0.3, 0)]
    config = TrainConfig(annotated=sets)
    first, second = build_sources(config, read_syllabus(config), tmp_path)
    assert [len(store.stretches) for store in (first.training, first.validation, second.training)] == [2, 1, 2]
    assert first.training.fingerprint == second.training.fingerprint


def test_folds_test_every_patient_once_and_never_learn_from_them(ward, tmp_path):
    entries = [replace(entry, patient="abcaba"[index]) for index, entry in enumerate(ward)]
    entries[5] = replace(entries[5], labelled_by=BY_RULES)
    write_manifest(tmp_path / "manifest.csv", entries)
    plan = make_plan(tmp_path, None, None, 3, seed=0)
    assert sorted(entry.patient for entry in plan.tested) == list("aabbc")
    for fold in plan.folds:
        assert not {entry.patient for entry in fold.test} & {entry.patient for entry in fold.training + fold.weak}
    assert (len(plan.final.training), len(plan.final.weak), plan.final.test) == (5, 1, [])


def test_a_test_set_takes_its_patients_out_of_training_under_any_name(ward, tmp_path):
    write_manifest(tmp_path / "all.csv", ward)
    write_manifest(tmp_path / "blind.csv", [replace(ward[0], patient="renamed")])
    plan = make_plan(tmp_path / "all.csv", tmp_path / "blind.csv", tmp_path / "all.csv", None, seed=0)
    for side in (plan.final.training, plan.final.weak):
        assert [entry.patient for entry in side] == [entry.patient for entry in ward[1:]]
