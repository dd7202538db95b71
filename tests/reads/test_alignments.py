"""A CRAM's reference is never fetched. The only server that these tests name is their own."""

import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pysam
import pytest

from handmade_reads import read
from haplolens import InputError
from haplolens.reads.formats.alignments import inspect_alignments, keep_references_local


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ("", os.devnull),
        ("/refs/%2s/%s:/more", "/refs/%2s/%s:/more"),
        ("https://example.test/md5/%s", os.devnull),
        ("/a/%s:http://example.test:8080/%s:/b/%s", "/a/%s:/b/%s"),
        ("URL=http:://example.test::8080/%s:/b", "/b"),
        ("/a:|URL=ftp://example.test/%s:|https://example.test", "/a"),
        ("s3://bucket/%s:refs", "refs"),
    ],
)
def test_only_folders_stay_in_the_search_path(monkeypatch, given, kept):
    monkeypatch.setenv("REF_PATH", given)
    keep_references_local()
    assert os.environ["REF_PATH"] == kept


@pytest.fixture
def listener():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_neither_the_search_path_nor_the_header_makes_a_request(tmp_path, listener, monkeypatch):
    address, fasta, cram = f"http://127.0.0.1:{listener.server_port}", tmp_path / "genome.fa", tmp_path / "cells.cram"
    fasta.write_text(">chr1\n" + "ACGT" * 100 + "\n")
    header = {"HD": {"VN": "1.6"}, "SQ": [{"SN": "chr1", "LN": 400}]}
    with pysam.AlignmentFile(cram, "wc", header=header, reference_filename=str(fasta)) as file:
        file.write(read("one", 0, "ACGT" * 5))
    with pysam.AlignmentFile(cram) as file:
        (tmp_path / "header.sam").write_text(str(file.header).replace(str(fasta), f"{address}/genome.fa"))
    pysam.samtools.reheader("--no-PG", "-i", str(tmp_path / "header.sam"), str(cram), catch_stdout=False)
    pysam.index(str(cram))
    fasta.unlink()
    monkeypatch.setenv("REF_PATH", f"{address}/%s")
    with pytest.raises(InputError, match="--reference"):
        inspect_alignments(cram).sample(1)
    assert listener.asked == []

    monkeypatch.setenv("REF_PATH", f"{address}/%s")
    with pytest.raises(OSError), pysam.AlignmentFile(cram) as unguarded:
        next(unguarded)
    assert listener.asked
