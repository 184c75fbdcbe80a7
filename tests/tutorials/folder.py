from pathlib import Path

TUTORIALS = Path(__file__).resolve().parents[2] / "tutorials"
