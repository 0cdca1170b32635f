"""Opens a marker database in KLayout, and prints what it holds as JSON."""

import json
import sys

import klayout.db  # It defines the boxes that markers hold.
import klayout.rdb


def main() -> None:
    database = klayout.rdb.ReportDatabase("")
    database.load(sys.argv[1])
    markers = []
    for item in database.each_item():
        box_value, text_value = item.each_value()
        box = box_value.box()
        layer = database.category_by_id(item.category_id())
        markers.append(
            {
                "cell": database.cell_by_id(item.cell_id()).name(),
                "die": layer.parent().parent().description,
                "layer": layer.name(),
                "box": [round(edge, 6) for edge in (box.left, box.bottom, box.right, box.top)],
                "text": text_value.string(),
            }
        )
    print(json.dumps({"top": database.top_cell_name, "markers": markers}))


if __name__ == "__main__":
    main()
