"""The bundled tasks."""

from typing import Literal

from fedltsat.settings.sections.base import Named, setting


class Logistic(Named):
    data: str | None = setting(None, "An `.npz` with `features` (N, m, n) and `labels` (N, m) of ±1. Else generated.")
    samples: int = setting(500, "Generated samples on each satellite.", ge=1)
    features: int = setting(100, "Generated features, which is the size of the model.", ge=1)
    regularisation: float = setting(50.0, "The paper's ε.", gt=0)
    heterogeneity: float = setting(0.0, "Deviation of each satellite's true weights from the common ones.", ge=0)


class Images(Named):
    data: str | None = setting(None, "A folder or zip of class folders, or of images and a CSV of labels. Required.")
    bands: str | None = setting(None, "The bands to read, counted from 1, as in `4,3,2`. Default: all.")
    range: str | None = setting(None, "Values for black and white, as in `0..3000`, or one range a band. Else derived.")
    backbone: str | None = setting(
        None, "A pretrained model, by its Hugging Face name or folder. A head on it is trained."
    )
    split: Literal["iid", "dirichlet", "folders"] = setting("iid", "How images are shared among satellites.")
    alpha: float = setting(0.5, "Concentration of the `dirichlet` split. Smaller is more skewed.", gt=0)
    size: int = setting(64, "Images are resized to this many pixels a side.", ge=8, le=1024)
    test_fraction: float = setting(0.2, "Share of each class that is held out for testing.", gt=0, le=0.8)
    holdout: Literal["test", "validation"] = setting("test", "`validation` scores on an eighth of the training images.")
    augment: bool = setting(False, "Turn and mirror training images, which suits views from above.")
    whiten: bool = setting(False, "Let the CNN's first layer amplify colour and texture, for clean views from orbit.")
    norm: Literal["group", "batch"] = setting("group", "The CNN's normalisation layers.")


# The first is the default.
TASKS: dict[str, type[Named]] = {"logistic": Logistic, "images": Images}
