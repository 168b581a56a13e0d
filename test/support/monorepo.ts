/** The same files, in a folder of the repository. */
export const inFolder = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([name, text]) => [`${folder}/${name}`, text]));

export const packageIn = (folder, json) => ({ [`${folder}/package.json`]: JSON.stringify(json) });
