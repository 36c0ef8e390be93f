// A module of its own, so that it can be loaded late: imported dynamically, a package loses its named exports
// in the bundle. The browser build is enough to connect, and spares us the launcher and its Node modules.
export { connect } from "puppeteer-core/internal/puppeteer-core-browser.js";
