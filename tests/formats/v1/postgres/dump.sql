SELECT pg_catalog.set_config('search_path', '', false);
CREATE SCHEMA _syncd;
CREATE FUNCTION _syncd.note_0d4d46dd51add4ce() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
    was text[];
    becomes text[];
BEGIN
    -- The key's types: ['integer']
    BEGIN
        IF TG_OP IN ('UPDATE', 'DELETE') THEN was := ARRAY[OLD."id"::text]; END IF;
        IF TG_OP IN ('UPDATE', 'INSERT') THEN becomes := ARRAY[NEW."id"::text]; END IF;
    EXCEPTION WHEN OTHERS THEN
        was := NULL;
    END;
    INSERT INTO _syncd."log_0d4d46dd51add4ce" VALUES (coalesce(becomes, was));
    IF was <> becomes THEN INSERT INTO _syncd."log_0d4d46dd51add4ce" VALUES (was); END IF;
    IF current_setting('max_prepared_transactions') = '0' THEN NOTIFY syncd, '0d4d46dd51add4ce'; END IF;
    RETURN NULL;
END
$$;
CREATE TABLE _syncd.batches_0d4d46dd51add4ce (
    number bigint NOT NULL,
    token text DEFAULT gen_random_uuid() NOT NULL,
    size integer NOT NULL,
    keys bytea
);
CREATE TABLE _syncd.log_0d4d46dd51add4ce (
    key text[]
);
ALTER TABLE ONLY _syncd.log_0d4d46dd51add4ce REPLICA IDENTITY FULL;
COMMENT ON TABLE _syncd.log_0d4d46dd51add4ce IS 'syncd format 1';
CREATE TABLE public.items (
    id integer NOT NULL,
    day integer,
    note text
);
INSERT INTO _syncd.batches_0d4d46dd51add4ce VALUES (3, '4eda68b7-b589-433a-85f4-db27fce1057b', 1, '\x91c40103');
INSERT INTO _syncd.log_0d4d46dd51add4ce VALUES ('{2}');
INSERT INTO public.items VALUES (1, 1, 'a');
INSERT INTO public.items VALUES (2, 2, 'pending');
ALTER TABLE ONLY _syncd.batches_0d4d46dd51add4ce
    ADD CONSTRAINT batches_0d4d46dd51add4ce_pkey PRIMARY KEY (number);
ALTER TABLE ONLY public.items
    ADD CONSTRAINT items_pkey PRIMARY KEY (id);
CREATE TRIGGER _syncd_0d4d46dd51add4ce_rows AFTER INSERT OR DELETE OR UPDATE ON public.items FOR EACH ROW WHEN (((current_setting('syncd.writer'::text, true) IS DISTINCT FROM '0d4d46dd51add4ce'::text) OR (pg_trigger_depth() > 0))) EXECUTE FUNCTION _syncd.note_0d4d46dd51add4ce();
ALTER TABLE public.items ENABLE ALWAYS TRIGGER _syncd_0d4d46dd51add4ce_rows;
CREATE TRIGGER _syncd_0d4d46dd51add4ce_truncate AFTER TRUNCATE ON public.items FOR EACH STATEMENT EXECUTE FUNCTION _syncd.note_0d4d46dd51add4ce();
ALTER TABLE public.items ENABLE ALWAYS TRIGGER _syncd_0d4d46dd51add4ce_truncate;
