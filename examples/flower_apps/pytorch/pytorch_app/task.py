"""The model and its data: noisy images of stripes, which run in one of four directions."""

import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

CLASSES, SIDE = 4, 12


class Net(nn.Sequential):
    def __init__(self):
        super().__init__(
            nn.Conv2d(1, 16, 3),
            nn.BatchNorm2d(16),
            nn.ReLU(),
            nn.MaxPool2d(2),
            nn.Conv2d(16, 32, 3),
            nn.BatchNorm2d(32),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(32 * 3 * 3, CLASSES),
        )


def stripes(count, seed):
    generator = torch.Generator().manual_seed(seed)
    labels = torch.randint(CLASSES, (count,), generator=generator)
    angles = (labels * torch.pi / CLASSES).view(-1, 1, 1, 1)
    phases = 2 * torch.pi * torch.rand(count, 1, 1, 1, generator=generator)
    across = torch.arange(SIDE) * angles.cos() + torch.arange(SIDE)[:, None] * angles.sin()
    return TensorDataset(torch.sin(across + phases) + torch.randn(across.shape, generator=generator), labels)


def load_data(partition_id, num_partitions):
    """A node's training and test images. Later partitions have more."""
    count = 64 + 16 * (4 * partition_id // num_partitions)
    training, testing = stripes(count, 2 * partition_id + 1), stripes(32, 2 * partition_id + 2)
    return DataLoader(training, batch_size=16), DataLoader(testing, batch_size=32)


def load_centralized_dataset():
    return DataLoader(stripes(256, 0), batch_size=128)


def train(net, loader, epochs, lr):
    optimizer, total = torch.optim.SGD(net.parameters(), lr=lr), 0.0
    net.train()
    for _ in range(epochs):
        for images, labels in loader:
            optimizer.zero_grad()
            loss = nn.functional.cross_entropy(net(images), labels)
            loss.backward()
            optimizer.step()
            total += loss.item()
    return total / (epochs * len(loader))


@torch.no_grad()
def test(net, loader):
    loss, correct = 0.0, 0
    net.eval()
    for images, labels in loader:
        outputs = net(images)
        loss += nn.functional.cross_entropy(outputs, labels, reduction="sum").item()
        correct += (outputs.argmax(1) == labels).sum().item()
    return loss / len(loader.dataset), correct / len(loader.dataset)
