"""A window that shows frames at a steady pace. It holds no pygame object, so an environment still pickles."""

import os
import sys
import time
from typing import TYPE_CHECKING, Any

from lp_gym.model.checks import InputError

if TYPE_CHECKING:
    from PIL.Image import Image


class Window:
    """Opens with its first frame. Once the user has closed it, later frames are dropped."""

    def __init__(self, frames_per_second: float) -> None:
        self._interval, self._shown_at = 1 / frames_per_second, 0.0
        self._is_open = self._dismissed = False

    def open(self) -> Any:
        """The pygame module, with its display ready; or an `InputError` that says why it cannot be."""
        os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
        try:
            import pygame
        except ImportError:
            raise InputError('A window needs pygame: run pip install ".[render]" in the lp-gym clone.') from None
        if not _start_display(pygame):
            pygame.display.quit()
            raise InputError("A window needs a display, and none was found: run this on a desktop.")
        self._is_open = True
        return pygame

    def show(self, image: "Image") -> None:
        if self._dismissed:
            return
        pygame = self.open()
        screen = pygame.display.get_surface()
        if screen is None or screen.get_size() != image.size:
            screen = pygame.display.set_mode(image.size)
            pygame.display.set_caption("lp-gym")
        time.sleep(min(max(self._shown_at + self._interval - time.time(), 0.0), self._interval))
        screen.blit(pygame.image.frombytes(image.tobytes(), image.size, "RGB"), (0, 0))
        pygame.display.flip()
        self._shown_at = time.time()
        if any(event.type == pygame.QUIT for event in pygame.event.get()):
            self._dismissed = True
            self.close()

    def close(self) -> None:
        if self._is_open:
            import pygame

            pygame.display.quit()
            self._is_open = False


def _start_display(pygame: Any) -> bool:
    """Whether there is a screen. With none, SDL falls back on a driver that shows nothing."""
    chosen = os.getenv("SDL_VIDEODRIVER")
    if sys.platform == "linux" and not (chosen or os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        return False  # Trying anyway would print Wayland's own errors.
    try:
        pygame.display.init()
    except pygame.error:
        return False
    return bool(chosen) or pygame.display.get_driver() not in ("dummy", "offscreen")
