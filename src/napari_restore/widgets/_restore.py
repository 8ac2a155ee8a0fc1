"""The widget that all restoring commands share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

from napari.layers import Labels

from ..backend.devices import import_cupy_early
from ..layers import Evidence, LayerDataTuple, Method, Record, label_of, shows_impulses, within
from ..messages import Note
from ..noise import NOISES
from ..result import Recipe
from ..workflow.request import Request
from ._blur import NONE, BlurChooser
from ._choices import Choices, FormValues
from ._choosers import ImageChooser, LayerGroup, groups
from ._controls import Choice, Form, Section, Switch
from ._display import LiveLayers, bring_forward, cover, versions
from ._evidence.report import ReportView
from ._leaks import LeakControls
from ._memory import recall, remember
from ._model import MachineControls, ModelControls
from ._panel import Panel
from ._preview import PreviewControls
from ._recipes import RESULT, RecipeControls
from ._worker import Worker

_Finished = tuple[Evidence, list[LayerDataTuple], list[LayerDataTuple]]


class RestorePanel(Panel):
    """Image, PSF and Run, with a preview, the evidence and recipes. Subclasses set the model."""

    purpose = "Restore the image into new layers."
    method: ClassVar[Method]
    noises: ClassVar[tuple[str, ...]] = tuple(NOISES)
    default_psf: ClassVar[str] = NONE
    # The controls that are shown at once, and not under Advanced.
    promoted: ClassVar[tuple[str, ...]] = ()

    def build(self) -> None:
        import_cupy_early()
        form, viewer = self.form, self.viewer
        self._choices, self._live = Choices(), LiveLayers(viewer)
        self._suggested_noise = self.method.noise
        self.image = form.add(ImageChooser(self, channels=self.method.channels))
        banner = form.add(Form())
        self.basic = form.add(Form())
        self.psf = self.basic.add(BlurChooser(viewer, self.image, self.default_psf, fits=True))
        self.mask = Choice(
            "Mask",
            {},
            "A Labels layer, painted where pixels are not to be trusted and are filled in.",
        )
        if "mask" in self.promoted:
            form.add(self.mask)
        self.advanced = Section("Advanced", form)
        self._settings = self.advanced.add(Form())
        self.model = ModelControls(
            self.method, self.noises, (self.basic, self._settings), self.promoted
        )
        self.extend_psf = self._settings.add(
            Choice(
                label_of("psf_extend"),
                {"auto": None, "yes": True, "no": False},
                "Continue a widefield PSF that stops short, so that it reaches every plane. auto "
                "does so unless the image speaks against it.",
            )
        )
        self.leaks = LeakControls(self, self.image)
        (self.basic if "leaks" in self.promoted else self._settings).add(self.leaks)
        if "mask" not in self.promoted:
            self.advanced.add(self.mask)
        self.machine = self.advanced.add(MachineControls())
        self.residuals = self.advanced.add(
            Switch(
                "Add a layer of residuals",
                False,
                "What the result leaves unexplained, in units of the noise. It should show no "
                "structure.",
            )
        )
        tooltip = "The skewed stack set upright with no restoration, to compare the result with."
        self.deskewed = self.advanced.add(Switch("Add a deskewed layer", False, tooltip))
        self.batch = Section("Recipes and folders", form)
        self.recipes = self.batch.add(RecipeControls(self, banner, self.machine))
        self.report = form.add(ReportView(self))
        self.preview = self.footer.add(
            PreviewControls(self, self.image, self.recipes, self.request)
        )
        self.buttons.insert(0, self.preview.preview_button)
        self.buttons.insert(1, self.preview.sweep_button)
        self.followers += [self.psf, self.leaks, self.preview, self.report]
        self.psf.changed.connect(self._fit_model)
        self.mask.changed.connect(self._fit_model)
        self.recipes.changed.connect(self._use_recipe)
        self.recipes.offered.connect(self._follow_recipe)
        self.image.chosen.connect(self._new_image)
        self.image.changed.connect(self._fit_model)
        self.report.presented.connect(self._offer_result)
        self._remembered: list[Any] = [self.image, self.basic, self.advanced, self.batch]
        self._remembered += [self.mask] * ("mask" in self.promoted)
        self.closed.connect(self._close)
        self.psf.microscope.to_save.connect(self._ask_to_save_microscope)
        self._fit_model()

    def refresh(self) -> None:
        super().refresh()
        self.mask.offer({"none": (), **groups(self.viewer, lambda x: isinstance(x, Labels))})
        for layer in self.image.layers[:1]:
            recall(type(self), layer, self._remembered)

    def on_new_data(self, layer: Any) -> None:
        if layer in (*self.image.layers, *self.psf.layers):
            self._choices = Choices()
            self._suggest_noise()

    def request(self) -> tuple[FormValues, Choices]:
        """Read the form. Return the automatic choices made for it too, or a place for them."""
        stack, psf = self.image.stack(), None
        if self.recipes.loaded is not None:
            request = Request(
                self.recipes.loaded, saved=True, force_recipe=self.recipes.force.value
            )
        else:
            crossed = self.leaks.crossed()
            recipe, psf = Recipe(**self.model.settings()), crossed or self.psf.blur(stack)
            table, microscope = self.psf.channels, self.psf.microscope
            stack = stack.named(microscope.describe(stack.series())[0].channels)
            request = Request(
                recipe,
                optics=psf.optics,
                refine=psf.refine,
                extend=self.extend_psf.value,
                leaks=None if crossed else self.leaks.weights,
                skip=table.skipped if table.overruled else None,
                **microscope.settings(),
            )
        form = FormValues(stack, request, psf, self.mask.value, self.machine.settings())
        self._choices = self._choices.kept_for(form)
        return form, self._choices

    def begin(self) -> None:
        (request, choices), factor = self.request(), self.preview.factor
        suffix, with_residuals = self.method.suffix, self.residuals.value
        region = self.preview.run_region(request.stack)
        self.report.views.side_by_side.value = False
        with_deskewed, beneath = self.deskewed.value, self._related(request.layers)
        were_visible = [layer for layer in beneath if layer.visible]

        def work(job: Worker) -> _Finished | None:
            as_given = factor == 1 and choices.recipe is None and region is None
            restoration = (
                request.as_given(job, choices)
                if as_given
                else request.settled(job, choices, factor)
            )
            if restoration is None or job.cancelled:
                return None
            whole = restoration.recipe if region else None
            if region:
                restoration = within(restoration, region)
                named = zip(request.stack.own_axes, region, strict=True)
                spans = (f"{a} {n.start} to {n.stop - 1}" for a, n in named if a in "YX")
                job.note(Note("region", spans=" and ".join(spans)))

            def picture(image: Any) -> list[LayerDataTuple]:
                return restoration.images(image, "(restoring)", numbered=False, role="aid")

            residuals = restoration.blank_residuals() if with_residuals else None
            report = restoration.run(job.watcher(picture), residuals)
            if report.result.stop_reason == "cancelled" and not report.result.iterations:
                return None
            if as_given and not job.cancelled and job.notes_on_choices is not None:
                choices.recipe, choices.notes = report.result.recipe, job.notes_on_choices
            report = replace(report, notes=list(job.notes), seconds=job.seconds)
            aids = restoration.residual_layers(residuals)
            aids += restoration.deskewed_layers(report.result.recipe) if with_deskewed else []
            evidence = Evidence.of(restoration.stack, report, whole)
            return evidence, restoration.layers(report, suffix), aids

        def show(outputs: list[LayerDataTuple]) -> bool:
            # One new layer at a time, so that the window can answer in between.
            if not self._live.add_next(outputs):
                list(self._live.show(outputs))
                return True
            self.depend_on(self._live.layers)
            if len(self._live.layers) < len(outputs):
                return False
            cover(self._live.layers, beneath)
            return True

        def done(finished: _Finished) -> Iterator[None]:
            evidence, outputs, aids = finished
            yield from self._live.show(outputs, restyle=True)
            layers = self._live.release()
            if not evidence.stack.lazy:
                cover(layers, beneath)
            yield
            yield from self.add_layers(aids)
            self.report.present(evidence, layers)
            self.message.say()

        def undo() -> None:
            self._live.remove()
            self.report.setHidden(not self.report.layers)
            bring_forward([layer for layer in were_visible if layer in self.viewer.layers], ())

        self.preview.clear()
        self.report.hide()
        self.start(work, done, request.layers, show, undo)

    def _offer_result(self, evidence: Evidence) -> None:
        self.recipes.offer(RESULT, evidence.whole or evidence.report.result.recipe)

    def _ask_to_save_microscope(self) -> None:
        def save() -> None:
            make = partial(self.psf.as_microscope, camera=self.model.camera.value)
            if path := self.psf.microscope.ask_to_save(make):
                self.message.say([f"Saved {path}. Others can open a copy of this file."])

        self.attempt(save)

    def _close(self) -> None:
        self.report.views.side_by_side.value = False
        for layer in self.image.layers[:1]:
            remember(type(self), layer, self._remembered)

    def _related(self, layers: LayerGroup) -> list[Any]:
        """List the layers, and the results that were made from them before."""
        earlier = versions(self.viewer, layers)
        return [*layers, *(layer for layer in earlier if Record.of(layer).role == "result")]

    def _fit_model(self) -> None:
        self.model.fit_to(self.psf.blurred, bool(self.mask.value))
        stack = self.image.peek()
        self.model.offer_temporal(stack is not None and stack.series().length("T") > 1)
        self.deskewed.setHidden(not (stack and stack.skew))

    def _new_image(self) -> None:
        self.preview.reset()
        if self.mask.offers(()):
            self.mask.value = ()
        self._suggest_noise()

    def _suggest_noise(self) -> None:
        """Take impulse noise in place of Gaussian if the image shows it, unless the user chose."""
        choice, stack = self.model.noise.choice, self.image.peek()
        if stack and self.method.noise == "gaussian" and choice.value == self._suggested_noise:
            choice.value = "impulse" if shows_impulses(stack) else "gaussian"
            self._suggested_noise = choice.value

    def _follow_recipe(self) -> None:
        """Keep the result's strengths out of sight while another recipe is the one in use."""
        self.report.table.setHidden(self.recipes.source != RESULT)

    def _use_recipe(self) -> None:
        for form in (self.basic, self._settings):
            form.setHidden(self.recipes.loaded is not None)
        self.preview.reset()
