import { fixedTags, isInSeries, seriesOf } from "../../plan/tags.ts";
import type { ImageFacts } from "../observe/observation.ts";
import type { Rule } from "./rule.ts";

/** Whether a number in a tag is FreeBSD's release, which an app's own version may share by chance. */
function namesFreeBsd({ project, variant }: ImageFacts, series: string): boolean {
  return project.type !== "base" &&
    Object.entries(variant?.args ?? {}).some(([name, value]) =>
      /FREEBSD|^BASE_VERSION$/.test(name) && seriesOf(value) === series
    );
}

export const leftSeries: Rule = {
  name: "left-series",
  gate: "version",
  severity: "fail",
  summary: "The version leaves the series that its tag names, as 8.8.1 would leave `8.6-pkg`.",
  remedy: "Install the package or release of that series, and give the new series a variant of its own.",
  compareImages(image, published) {
    const [before, now] = [published.image?.version, image.image?.version];
    if (!before || !now || !image.variant) return [];
    return fixedTags(image.variant).flatMap((tag) => {
      const series = seriesOf(tag);
      return series && isInSeries(before, series) && !isInSeries(now, series) && !namesFreeBsd(image, series)
        ? [{ key: series, message: `the version ${now} leaves the series ${series}, which the tag ${tag} names` }]
        : [];
    });
  },
};

export const lostVersion: Rule = {
  name: "lost-version",
  gate: "version",
  severity: "fail",
  summary: "The published image has a version, and the new one has none.",
  remedy: "Check the step that writes /app/version. If the image needs no version, set auto_version to false.",
  compareImages: ({ image, variant }, published) =>
    /\d/.test(published.image?.version ?? "") && !image?.version && variant?.auto_version !== false
      ? [{ message: "it has lost its version" }]
      : [],
};
