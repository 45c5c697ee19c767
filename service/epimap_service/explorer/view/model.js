// What can be read off a request's `model`.

export const isWritten = (model) => ["equations", "flows"].includes(model.family);

/** The compartments of a model that the user wrote. */
export const declared = (model) => model.compartments ?? Object.keys(model.equations ?? {});

/** The parameters whose values matter: all but those that a schedule sets from step 0. */
export const adjustable = (model) =>
  Object.keys(model.parameters).filter(
    (name) => !isScheduled(model, name) || model.schedules[name].at?.[0] > 0,
  );

export const isScheduled = (model, name) => Object.hasOwn(model.schedules ?? {}, name);

export const only = (object, wanted) =>
  Object.fromEntries(Object.entries(object).filter(([name]) => wanted(name)));
