"""Setting a surface as a task for reinforcement learning."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import gymnasium
import numpy as np
import numpy.typing as npt
import torch
from torch import Tensor

from irsbench.methods.answers import Given, read_answer
from irsbench.problem.channels import Channels
from irsbench.problem.knowledge.prior import Prior
from irsbench.support.errors import InputError

Floats: TypeAlias = npt.NDArray[np.float32]

LARGEST = 10.0  # standard deviations, at which an observation is clipped
SCALING_DRAWS = 256
INSTANCES = 2**40


class SurfaceEnv(gymnasium.Env[Floats, Floats]):
    """What `ib.environment` makes."""

    def __init__(self, prior: Prior, seed: int, steps: int) -> None:
        self._prior = prior
        self._seed = seed
        self._steps = steps
        sample = prior.draw(range(INSTANCES, INSTANCES + SCALING_DRAWS), seed, "cpu", torch.complex128)
        self._goal = sample.truth.goal
        self._actions = sample.truth.elements.action_count(prior.M)
        random = np.random.default_rng(0).uniform(-1, 1, (SCALING_DRAWS, self._actions))
        features = self._features(sample.shown, random)
        self._scale = features.square().mean(0).sqrt().clamp(min=1e-300)
        zeros = sample.truth.h.real.new_zeros(SCALING_DRAWS, prior.M)
        levels = self._levels(Given(sample.truth.elements.mapped(zeros)), *sample)
        self._infeasible = float(levels[levels.isfinite()].min()) - 1 if levels.isfinite().any() else -1e3
        self.observation_space = gymnasium.spaces.Box(-LARGEST, LARGEST, (features.shape[1] + self._actions,))
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (self._actions,), seed=seed)
        super().reset(seed=seed)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        """Begin an episode on a new instance."""
        super().reset(seed=seed)
        self._batch = self._prior.draw(
            [int(self.np_random.integers(INSTANCES))], self._seed, "cpu", torch.complex128
        )
        self._taken = 0
        return self._observations(self._batch.shown, None)[0], {}

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        """Set the phases. A setting that is infeasible gets a reward below any that a flat surface had."""
        shown, truth = self._batch
        actions = self._checked(action, 1)
        self._taken += 1
        ended = self._taken >= self._steps
        reward = 0.0
        if ended or not shown.csi.blind:
            reward = float(self._levels(Given(_coefficients(shown, actions)), shown, truth))
        reward = reward if math.isfinite(reward) else self._infeasible
        return self._observations(shown, actions)[0], reward, ended, False, {}

    def method(self, policy: Any) -> Callable[[Channels], Tensor]:
        """A method for `benchmark`, from a function of one observation or from a Stable-Baselines3 model."""

        def act(observations: Floats, state: Any) -> tuple[Any, Any]:
            if not hasattr(policy, "predict"):
                return np.stack([_plain(policy(observation)) for observation in observations]), None
            if scaling := getattr(policy, "get_vec_normalize_env", lambda: None)():
                observations = scaling.normalize_obs(observations)
            options: dict[str, Any] = {"deterministic": True}
            if state is not None:
                options |= {"state": state, "episode_start": np.zeros(len(observations), dtype=bool)}
            actions, state = policy.predict(observations, **options)
            return actions, state

        def trained(channels: Channels) -> Tensor:
            actions, state = act(self._observations(channels, None), None)
            actions = self._checked(actions, len(channels))
            for _ in range(self._steps - 1):
                actions, state = act(self._observations(channels, actions), state)
                actions = self._checked(actions, len(channels))
            return channels.elements.answer(_coefficients(channels, actions))

        return trained

    def _levels(self, given: Given, shown: Channels, truth: Channels) -> Tensor:
        levels = self._goal.shown(read_answer(given, truth, shown).values)
        return levels if self._goal.maximised else -levels

    def _features(self, shown: Channels, actions: npt.NDArray[Any] | None) -> Tensor:
        """(n, ·) what is known of the channels after some actions, or before any."""
        if shown.elements.diagonal:
            return _as_real(shown.pilots if hasattr(shown, "pilots") else shown.rows())
        return _as_real(torch.cat([link.flatten(1) for link in shown.links().values()], dim=1))

    def _observations(self, shown: Channels, actions: npt.NDArray[Any] | None) -> Floats:
        features = self._features(shown, actions).cpu()
        if features.shape[1] != len(self._scale):
            raise InputError("these channels have other sizes or other knowledge than the environment's")
        scaled = (features / self._scale).clamp(-LARGEST, LARGEST).numpy()
        previous = np.zeros((len(shown), self._actions)) if actions is None else actions
        return np.concatenate([scaled, previous], axis=1).astype(np.float32)

    def _checked(self, action: Any, count: int) -> Floats:
        actions = _plain(action)
        if actions.size != count * self._actions or not np.isfinite(actions).all():
            raise InputError(f"an action must be {self._actions} finite numbers, from -1 to 1")
        return actions.reshape(count, -1).clip(-1, 1)


class ProbingEnv(SurfaceEnv):
    """Every action but the last is a probe."""

    def _features(self, shown: Channels, actions: npt.NDArray[Any] | None) -> Tensor:
        if actions is not None and shown.probes_left:
            measured = _as_real(shown.probe(_coefficients(shown, actions)[:, None]))
        else:
            measured = torch.zeros(len(shown), len(self._scale) - 1, dtype=torch.float64, device=shown.device)
        return torch.nn.functional.pad(measured, (0, 1), value=(shown.probes_left + 1) / self._steps)


def _plain(action: Any) -> Floats:
    numbers = action.detach().float().cpu() if isinstance(action, Tensor) else action
    return np.asarray(numbers, dtype=np.float32)


def _as_real(known: Tensor) -> Tensor:
    known = known.detach().resolve_conj()
    return (torch.view_as_real(known) if known.is_complex() else known).flatten(1).double()


def _coefficients(channels: Channels, actions: npt.NDArray[Any]) -> Tensor:
    numbers = torch.as_tensor(actions, device=channels.device).double()
    return channels.elements.from_actions(numbers, channels.M)
