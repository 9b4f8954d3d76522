"""Classes and splits: from folders and from tables."""

import pytest

import fedltsat
from tests.tasks.imagery import opened, tree


def labelled(data):
    """The class of each training image, and of each held-out one."""
    division = data.division
    parts = [item for share in division.shares.values() for item in share], division.test
    return tuple({name: division.classes[label] for name, label in part} for part in parts)


@pytest.mark.parametrize(
    ("layout", "sets"),
    [
        ("Fires/{set}/{label}/{n}.png", ("train", "val", "test")),
        ("{label}/{set}/{n}.png", ("Training", "Validation", "Testing")),
        ("{set}/{set}/{label}/{n}.png", ("seg_train", "seg_valid", "seg_test")),
        ("sat{n}/{set}/{label}/0.png", ("train2017", "val_set", "testdata")),
    ],
)
def test_the_users_own_sets_are_kept(tmp_path, layout, sets):
    train, validation, test = (
        {layout.format(set=name, label=label, n=n): label for label in ("High", "Low") for n in (1, 2)} for name in sets
    )
    tree(tmp_path, *train, *validation, *test)
    split = "folders" if layout.startswith("sat") else "dirichlet"
    assert labelled(opened(tmp_path, split=split)) == (train, test)
    assert labelled(opened(tmp_path, split=split, holdout="validation")) == (train, validation)


def test_with_no_test_set_the_score_is_that_of_the_validation_set_and_says_so(tmp_path, caplog):
    tree(tmp_path, "train/a/1.png", "train/b/1.png", "val/a/1.png", "val/b/1.png")
    assert set(labelled(opened(tmp_path))[1]) == {"val/a/1.png", "val/b/1.png"}
    assert "has no test set" in caplog.text


def test_with_no_validation_set_tuning_takes_one_from_the_training_images(tmp_path):
    tree(tmp_path, *(f"{name}/{label}/{n}.png" for name in ("train", "test") for label in "ab" for n in range(8)))
    training, held = labelled(opened(tmp_path, holdout="validation"))
    assert (len(training), len(held)) == (14, 2)
    assert all(name.startswith("train/") for name in training | held)


@pytest.mark.parametrize("folders", [("",), ("train/", "test/")])
def test_a_train_may_be_a_class(tmp_path, folders):
    classes = ["car", "test_site", "train", "train_station"]
    tree(tmp_path, *(f"{folder}{label}/{n}.png" for folder in folders for label in classes for n in range(2)))
    assert [sorted(set(part.values())) for part in labelled(opened(tmp_path))] == [classes, classes]


def test_a_stray_picture_beside_the_class_folders_is_no_class(tmp_path, caplog):
    assert opened(tree(tmp_path, "all/preview.png", "all/a/1.png", "all/b/1.png")).division.classes == ["a", "b"]
    assert "all/preview.png" in caplog.text


def test_a_test_folder_without_classes_is_left_out_with_a_word(tmp_path, caplog):
    tree(tmp_path, *(f"train/{label}/{n}.png" for label in "ab" for n in range(2)), "test/0.png")
    assert opened(tmp_path).division.classes == ["a", "b"]
    assert "test/0.png" in caplog.text


@pytest.mark.parametrize(
    "tables",
    [
        {"labels.csv": "image,label\n1.png,Forest\n2.png,Sea\n3.png,Sea\n"},
        {"labels.csv": "\ufeffMy tiles\r\n\r\nClass;File name\r\nForest;1.PNG\r\nSea;2.png\r\n\r\nSea;3.png\r\n"},
        {"labels.tsv": "id\tlabel\n1\tForest\n2\tSea\n3\tSea\n"},
        {"labels.csv": "id,label\n1.0,Forest\n2.0,Sea\n3.0,Sea\n"},
        {"labels.csv": "train/1.png,Forest\ntrain/2.png,Sea\ntest/3.png,Sea\n"},
        {"labels.csv": ",Filename,Label,ClassName\n0,C:\\x\\train\\1.png,0,Forest\n1,./2.png,1,Sea\n2,x/3.png,1,Sea\n"},
        {
            "train/metadata.csv": "file_name,label\n1.png,Forest\n2.png,Sea",
            "test/metadata.csv": "file_name,label\n3.png,Sea",
        },
    ],
)
def test_labels_are_read_from_a_table(tmp_path, caplog, tables):
    tree(tmp_path, "train/1.png", "train/2.png", "test/3.png")
    for name, text in tables.items():
        (tmp_path / name).write_bytes(text.encode())
    assert labelled(opened(tmp_path)) == ({"train/1.png": "Forest", "train/2.png": "Sea"}, {"test/3.png": "Sea"})
    assert not caplog.text


@pytest.mark.parametrize(
    "tables",
    [
        {"all.csv": "image,label,split\n1.png,10,train\n2.png,2.0,Train\n3.png,2,test\n"},
        {"my-train.csv": "image,label\n1.png,10\n2.png,2\n", "my-test.csv": "image,label\n3.png,2\n"},
    ],
)
def test_a_table_may_give_the_split_too(tmp_path, tables):
    tree(tmp_path, "1.png", "2.png", "3.png")
    for name, text in tables.items():
        (tmp_path / name).write_text(text)
    data = opened(tmp_path)
    assert labelled(data) == ({"1.png": "10", "2.png": "2"}, {"3.png": "2"})
    assert data.division.classes == ["2", "10"]


def test_images_without_a_row_and_rows_without_an_image_are_named(tmp_path, caplog):
    (tree(tmp_path, "1.png", "2.png", "3.png") / "labels.csv").write_text("image,label\n1.png,a\n2.png,b\n9.png,b\n")
    assert labelled(opened(tmp_path))[0] == {"1.png": "a", "2.png": "b"}
    assert "not there: 9.png" in caplog.text
    assert "no label in labels.csv: 3.png" in caplog.text


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a/1.png,x\na/1.png,y", "line 3: a/1.png is y here, but was listed as x"),
        ("1.png,x", "line 2: 1.png could be a/1.png, b/1.png"),
        ("a/1.png,x|y", "several labels"),
    ],
)
def test_a_table_that_leaves_doubt_is_refused(tmp_path, rows, message):
    (tree(tmp_path, "a/1.png", "b/1.png") / "labels.csv").write_text(f"image,label\n{rows}\n")
    with pytest.raises(fedltsat.InputError, match=message):
        opened(tmp_path)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["train/1.png", "test/2.png"], "would be test, train"),
        (["images/1.png", "masks/1.png"], "would be images, masks"),
        (["Forest/1.png", "forest /1.png", "Sea/1.png"], "differ only in spelling"),
        (["Sea Lake/1.png", "sea_lake./1.png"], "differ only in spelling"),
        (["a/1.png", "a/old/1.png", "b/1.png"], "would be a, b, old"),
        ([f"scene{n}/1.png" for n in range(30)], "30 of them have one image each"),
        (["train/a/1.png", "train/b/1.png", "test/c/1.png"], "no training image is of c"),
        (["train/a/1.png", "test/a/1.png", "extra/b/1.png"], "extra/b/1.png is in no train"),
    ],
)
def test_classes_that_look_like_a_mistake_are_refused_and_listed(tmp_path, names, message):
    with pytest.raises(fedltsat.InputError, match=message):
        opened(tree(tmp_path, *names))
