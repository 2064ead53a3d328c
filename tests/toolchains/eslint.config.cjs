const { configs } = require("@eslint/js");

module.exports = [configs.recommended, { files: ["**/*.cjs"], languageOptions: { sourceType: "commonjs" } }];
