// What the scorecard's lists are written with.
//
// An app is a good image: a lab `image`, perhaps a conda-forge `release` to put on it, `files`, `steps` for the
// Containerfile, its `cit` section and its `tag`.
//
// A row is a name, an app and a change. A change is a command to run in the build, or files to add beside these keys:
// - `image`, `release` and `steps` replace the app's image or release, or add steps.
// - `before` is a change that gives the published image. Without it, the app itself is published.
// - `template` has steps that only Containerfile.j2 gets.
// - `refusal` matches the error, if ci-run may stop it before the test.

export const script = (path, text) => ({ [`root${path}`]: `#!/bin/sh\n${text}\n` });
export const service = (name, text) => script(`/etc/services.d/${name}/run`, `exec 2>&1\n${text}`);
export const initScript = (name, text) => script(`/etc/cont-init.d/${name}`, `umask 022\n${text}`);
export const compose = (service) => ({ "compose.yaml": { services: { app: service } } });

/** A command that edits a file, and fails the build if nothing has changed. */
export const edit = (file, expression) =>
  `cp ${file} /tmp/was && sed -i '${expression}' ${file} && ! cmp -s ${file} /tmp/was && rm /tmp/was`;

/** The service of a real repo's compose.yaml. */
export const usualService = (port) => ({
  environment: ["PUID=1000", "PGID=1000"],
  volumes: ["/containers/app:/config"],
  ports: [`${port}:${port}`],
});

/** Gives an app the volume and the compose.yaml that the real repos have. */
export const usual = ({ steps = "", files, ...app }) => ({
  ...app,
  steps: `${steps}\nVOLUME /config`,
  files: { ...compose(usualService(app.cit.port)), ...files },
});

/** An update of an image's packages, from the oldest version that Debian offers. */
export const packageUpdate = (image) => ({ before: { image: `${image}-oldest` } });
