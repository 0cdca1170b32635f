Chip a pad c0 pattern 0 position 1 value 0
Chip b pad c0 pattern 1 offset 1 value 0
Chip c pad y pattern 1.2.3 position -1 value x
